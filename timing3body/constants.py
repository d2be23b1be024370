"""Physical constants, with their sources."""

DAY = 86400.0  # s
YEAR_DAYS = 365.25  # Julian year
SPEED_OF_LIGHT = 299_792_458.0  # m/s, exact
GM_SUN = 1.3271244e20  # m³/s², IAU 2015 Resolution B3
GM_EARTH = 3.986004e14  # m³/s², IAU 2015 Resolution B3
SUN_SECONDS = GM_SUN / SPEED_OF_LIGHT**3  # the Sun's mass with G = c = 1
EARTHS_PER_SUN = GM_SUN / GM_EARTH
AU_SECONDS = 149_597_870_700.0 / SPEED_OF_LIGHT  # IAU 2012 Resolution B2
