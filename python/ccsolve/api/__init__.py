"""The public functions: they check arguments, and unwrap a `Model`."""
