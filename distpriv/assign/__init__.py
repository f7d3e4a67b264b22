"""Given the centres, who goes where: `Assigner` says whether there is a way, `cheapest` which."""
