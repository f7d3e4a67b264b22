"""The search for centres: moves, opens and closes them until they meet a target radius."""
