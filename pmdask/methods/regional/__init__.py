"""The regional method: a site borrows from other sites as far as left-out years show it helps."""
