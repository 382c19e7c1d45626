from quantilezoo.custom_steps._model_density import Terms  # MOVED

__all__ = ["Terms"]
