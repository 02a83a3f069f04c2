"""Size, power and coverage, on the paper's designs and on plasmodes of real data."""
