"""Which sites `--bbox`, `--mask` and `--select` mean. No value of the series is read here."""
