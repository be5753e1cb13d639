"""Whether two logs are one recording: the rule by which every hour counts once."""
