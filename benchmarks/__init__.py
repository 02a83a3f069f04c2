"""Studies of calibration and speed. Run each with `python -m`, from the top of the checkout."""
