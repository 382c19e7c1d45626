"""The parts of which every model is composed, a file each: its law, outcome, terms and priors."""
