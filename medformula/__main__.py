"""`python -m medformula`."""

from medformula.cli import main

raise SystemExit(main())
