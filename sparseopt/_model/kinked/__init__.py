"""Problems with kinks in linear images of x: constraints, transforms and quantiles."""
