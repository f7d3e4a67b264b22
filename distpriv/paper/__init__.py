"""The paper's method of adding privacy to a base algorithm, and the proven factors."""
