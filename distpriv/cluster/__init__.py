"""Ray: sessions, actors and the Jobs API. Nothing else imports Ray."""
