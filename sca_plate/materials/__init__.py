"""Point laws: strain and history in; stress, tangent and history out."""
