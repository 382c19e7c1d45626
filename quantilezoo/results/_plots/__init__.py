"""The plots of a fit. These modules import Matplotlib, and so are imported on first use."""
