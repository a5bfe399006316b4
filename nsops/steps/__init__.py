"""The steps of a flow. Each module without a leading underscore holds the step of its name."""
