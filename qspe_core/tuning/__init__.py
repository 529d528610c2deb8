"""Finding the settings of a pulse's knobs that mend its gate."""
