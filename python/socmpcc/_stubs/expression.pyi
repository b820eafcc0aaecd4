# The part of the compiled core that serves the model graph.
