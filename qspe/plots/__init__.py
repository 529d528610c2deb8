"""The data of the plots that show a pair's trains beside their fit."""
