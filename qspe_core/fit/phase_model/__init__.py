"""One model of what each qubit's phase is a sum of, from Ramsey circuits on a whole region."""
