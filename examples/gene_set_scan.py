"""The analysis of Lin, Guo, Sun and Lin (arXiv:2310.05539), on simulated data.

They asked which Gene Ontology sets carry the effect of smoking on lung function, through the
methylation of their genes. Nothing here is real: the cohort, the genes and the sets are made up.
"""

import numpy as np
import pandas as pd

import medformula as mf

rng = np.random.default_rng(0)
cohort = mf.example_data()
probes = list(cohort.filter(regex="^cg"))

# Some probes fail in some subjects, so no subject is complete, and each set has its own rows.
for probe in rng.choice(probes, 400, replace=False):
    cohort.loc[rng.choice(len(cohort), 8, replace=False), probe] = np.nan

manifest = pd.DataFrame({"probe": probes, "gene": [f"GENE{k // 2}" for k in range(len(probes))]})
genes = manifest["gene"].unique()
sizes = np.minimum(2 + rng.lognormal(1.8, 1.0, 300).astype(int), 120)
sets = {f"SET_{k:03}": list(rng.choice(genes, size, replace=False)) for k, size in enumerate(sizes)}
true_genes = manifest.set_index("probe")["gene"][cohort.attrs["true_mediators"]]
sets["TRUE_PATHWAY"] = [*true_genes, *rng.choice(genes, 8)]

model = mf.Model(
    """
    M = starts_with("cg")

    M    ~ smoking + age + sex + site
    fev1 ~ smoking + M + covariates
    """,
    data=cohort,
)
scan = model.scan(sets, mapping=manifest, min_size=5)
print(scan.summary())

# The paper's case for its test: in some sets nothing is moved, and in others very much is.
table = scan.tidy()
print(f"\nSets with no sign of either path: {((table.s_A == 0) & (table.s_M == 0)).sum()}")
print(f"Sets in which the exposure moves √n or more: {(table.s_A**2 >= table.nobs).sum()}\n")

print(scan["TRUE_PATHWAY"].summary())
scan.plot_qq().figure.savefig("scan_qq.png")
scan.plot_forest().figure.savefig("scan_forest.png")
