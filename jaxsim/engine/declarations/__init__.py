"""What a model declares: parameters and their names, interventions, and outputs."""
