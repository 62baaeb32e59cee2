"""Labels of groups and strata: their codes and their order."""
