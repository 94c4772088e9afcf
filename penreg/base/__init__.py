"""What every model shares: its construction, fit, results, path, summary and predictor."""
