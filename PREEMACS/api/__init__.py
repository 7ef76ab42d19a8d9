"""The public functions. Heavy libraries load only once the arguments have been checked."""
