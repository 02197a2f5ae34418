"""Layer 3, CCDData: the only place that knows about masks, units, uncertainties and flags."""
