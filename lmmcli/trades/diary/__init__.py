"""A deal through time: what it fixes, pays and decides, before today and after."""
