"""Maps one intensity to one link's 802.11 settings, and names them as hostapd does."""
