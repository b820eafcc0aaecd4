"""Problems with known answers, restated by exact rewritings. No status may depend on the wording."""
