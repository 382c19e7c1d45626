"""Numbers, dates, codes and absence, as people write them."""
