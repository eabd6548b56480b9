"""What the settings of several types share. Planning reads these, so they load no data library."""
