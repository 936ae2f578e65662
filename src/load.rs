//! From policy files to the model.
