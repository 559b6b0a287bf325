"""Reading what `Window.add` is given."""
