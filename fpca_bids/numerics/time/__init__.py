"""Methods along time: bases, splines, filters, design matrices and autoregression."""
