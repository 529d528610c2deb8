"""A lab's own control stack, through Qibolab."""
