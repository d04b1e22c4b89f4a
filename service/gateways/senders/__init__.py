"""Who is sending, what becomes of their messages, and the settings that would mend them."""
