"""Files that go to and come from labs that run the circuits themselves."""
