"""The colours of every picture of spins. Shape or text repeats whatever a colour says."""

UP = "#e8930c"
DOWN = "#2b6cb0"
CONTENT = "#b4bcc8"  # a coupling at its lower energy
STRAINED = "#d6336c"
ACCEPTED = "#12805c"
REFUSED = "#b42318"
INK = "#1f2933"
FAINT = "#66717e"
