"""The paper's numerical results, computed anew."""
