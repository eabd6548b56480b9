"""From a study and its shards to the follow-up of its persons, a part at a time."""
