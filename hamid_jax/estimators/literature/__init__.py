"""Other authors' methods, each written from its paper. A module says where it departs from it."""
