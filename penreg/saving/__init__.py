"""The file that results are saved in."""
