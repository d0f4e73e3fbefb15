"""What every layer may use: typed options, signals, the progress bar and HiGHS."""
