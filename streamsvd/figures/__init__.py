"""All drawing: the style, and the figures of experiments, models and scores."""
