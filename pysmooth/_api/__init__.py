"""The objects that users hold: Model, Fit and Stack. They check arguments and delegate."""
