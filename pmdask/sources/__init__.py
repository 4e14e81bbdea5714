"""Open whatever holds a time series. All the mess of input ends here."""
