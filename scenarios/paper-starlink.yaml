# The Phoenix paper's base case, for simulate: Starlink in winter, ship detection at 60 W.
# docs/paper.md lists what the paper leaves open, and what is assumed here.
name: paper-starlink
start: 2023-12-22T00:00:00Z
duration: 4h
warmup: 0s # the paper starts with full batteries
seed: 1
constellation:
  shells:
    - {pattern: delta, planes: 72, per_plane: 22, altitude: 550km, inclination: 53, phasing: 39}
links:
  isl: {rate: 1Gbps}
  gsl: {rate: 100Mbps}
power: {solar: 120W, basic: 4W, isl: 10W, gsl: 16W, compute: 60W, battery: 60Wh, gsl_when: linked}
scheduler: phoenix
workloads:
  # Both values are fitted: the paper gives neither, and its results are out of
  # reach with the preset's whole Atlantic (more work than sunlight) or its
  # 100 MB (more traffic than the ISLs carry).
  - preset: ship-detection
    region: {south: 0, north: 60, west: -65, east: -15}
    size: 10MB
ground_stations:
  min_elevation: 25
  antennas: 1 # a SatNOGS station follows one satellite at a time
  # The paper uses SatNOGS's stations. These are cities, in a model-written list
  # that is spread over the continents roughly as that network is.
  sites:
    # Europe
    - {name: london, lat: 51.5, lon: -0.1}
    - {name: bristol, lat: 51.5, lon: -2.6}
    - {name: birmingham, lat: 52.5, lon: -1.9}
    - {name: manchester, lat: 53.5, lon: -2.2}
    - {name: newcastle, lat: 55.0, lon: -1.6}
    - {name: edinburgh, lat: 56.0, lon: -3.2}
    - {name: cambridge, lat: 52.2, lon: 0.1}
    - {name: southampton, lat: 50.9, lon: -1.4}
    - {name: plymouth, lat: 50.4, lon: -4.1}
    - {name: belfast, lat: 54.6, lon: -5.9}
    - {name: dublin, lat: 53.3, lon: -6.3}
    - {name: cork, lat: 51.9, lon: -8.5}
    - {name: paris, lat: 48.9, lon: 2.4}
    - {name: lille, lat: 50.6, lon: 3.1}
    - {name: rennes, lat: 48.1, lon: -1.7}
    - {name: nantes, lat: 47.2, lon: -1.6}
    - {name: bordeaux, lat: 44.8, lon: -0.6}
    - {name: toulouse, lat: 43.6, lon: 1.4}
    - {name: lyon, lat: 45.8, lon: 4.8}
    - {name: marseille, lat: 43.3, lon: 5.4}
    - {name: strasbourg, lat: 48.6, lon: 7.8}
    - {name: brussels, lat: 50.8, lon: 4.4}
    - {name: antwerp, lat: 51.2, lon: 4.4}
    - {name: amsterdam, lat: 52.4, lon: 4.9}
    - {name: delft, lat: 52.0, lon: 4.4}
    - {name: eindhoven, lat: 51.4, lon: 5.5}
    - {name: groningen, lat: 53.2, lon: 6.6}
    - {name: luxembourg, lat: 49.6, lon: 6.1}
    - {name: berlin, lat: 52.5, lon: 13.4}
    - {name: hamburg, lat: 53.6, lon: 10.0}
    - {name: bremen, lat: 53.1, lon: 8.8}
    - {name: hanover, lat: 52.4, lon: 9.7}
    - {name: bochum, lat: 51.5, lon: 7.2}
    - {name: cologne, lat: 50.9, lon: 7.0}
    - {name: darmstadt, lat: 49.9, lon: 8.7}
    - {name: stuttgart, lat: 48.8, lon: 9.2}
    - {name: munich, lat: 48.1, lon: 11.6}
    - {name: nuremberg, lat: 49.5, lon: 11.1}
    - {name: dresden, lat: 51.1, lon: 13.7}
    - {name: leipzig, lat: 51.3, lon: 12.4}
    - {name: zurich, lat: 47.4, lon: 8.5}
    - {name: bern, lat: 46.9, lon: 7.4}
    - {name: geneva, lat: 46.2, lon: 6.1}
    - {name: vienna, lat: 48.2, lon: 16.4}
    - {name: graz, lat: 47.1, lon: 15.4}
    - {name: innsbruck, lat: 47.3, lon: 11.4}
    - {name: prague, lat: 50.1, lon: 14.4}
    - {name: brno, lat: 49.2, lon: 16.6}
    - {name: bratislava, lat: 48.1, lon: 17.1}
    - {name: kosice, lat: 48.7, lon: 21.3}
    - {name: warsaw, lat: 52.2, lon: 21.0}
    - {name: krakow, lat: 50.1, lon: 19.9}
    - {name: wroclaw, lat: 51.1, lon: 17.0}
    - {name: gdansk, lat: 54.4, lon: 18.6}
    - {name: budapest, lat: 47.5, lon: 19.0}
    - {name: ljubljana, lat: 46.1, lon: 14.5}
    - {name: zagreb, lat: 45.8, lon: 16.0}
    - {name: belgrade, lat: 44.8, lon: 20.5}
    - {name: bucharest, lat: 44.4, lon: 26.1}
    - {name: cluj, lat: 46.8, lon: 23.6}
    - {name: sofia, lat: 42.7, lon: 23.3}
    - {name: athens, lat: 38.0, lon: 23.7}
    - {name: thessaloniki, lat: 40.6, lon: 22.9}
    - {name: patras, lat: 38.2, lon: 21.7}
    - {name: heraklion, lat: 35.3, lon: 25.1}
    - {name: nicosia, lat: 35.2, lon: 33.4}
    - {name: istanbul, lat: 41.0, lon: 29.0}
    - {name: ankara, lat: 39.9, lon: 32.9}
    - {name: rome, lat: 41.9, lon: 12.5}
    - {name: milan, lat: 45.5, lon: 9.2}
    - {name: turin, lat: 45.1, lon: 7.7}
    - {name: bologna, lat: 44.5, lon: 11.3}
    - {name: naples, lat: 40.9, lon: 14.3}
    - {name: palermo, lat: 38.1, lon: 13.4}
    - {name: madrid, lat: 40.4, lon: -3.7}
    - {name: barcelona, lat: 41.4, lon: 2.2}
    - {name: valencia, lat: 39.5, lon: -0.4}
    - {name: seville, lat: 37.4, lon: -6.0}
    - {name: bilbao, lat: 43.3, lon: -2.9}
    - {name: vigo, lat: 42.2, lon: -8.7}
    - {name: lisbon, lat: 38.7, lon: -9.1}
    - {name: porto, lat: 41.1, lon: -8.6}
    - {name: copenhagen, lat: 55.7, lon: 12.6}
    - {name: aalborg, lat: 57.0, lon: 9.9}
    - {name: oslo, lat: 59.9, lon: 10.8}
    - {name: trondheim, lat: 63.4, lon: 10.4}
    - {name: stockholm, lat: 59.3, lon: 18.1}
    - {name: gothenburg, lat: 57.7, lon: 12.0}
    - {name: helsinki, lat: 60.2, lon: 24.9}
    - {name: oulu, lat: 65.0, lon: 25.5}
    - {name: tartu, lat: 58.4, lon: 26.7}
    - {name: riga, lat: 56.9, lon: 24.1}
    - {name: vilnius, lat: 54.7, lon: 25.3}
    - {name: kyiv, lat: 50.5, lon: 30.5}
    - {name: moscow, lat: 55.8, lon: 37.6}
    - {name: reykjavik, lat: 64.1, lon: -21.9}
    # North America
    - {name: seattle, lat: 47.6, lon: -122.3}
    - {name: portland, lat: 45.5, lon: -122.7}
    - {name: boise, lat: 43.6, lon: -116.2}
    - {name: sacramento, lat: 38.6, lon: -121.5}
    - {name: san-francisco, lat: 37.8, lon: -122.4}
    - {name: san-jose, lat: 37.3, lon: -121.9}
    - {name: san-luis-obispo, lat: 35.3, lon: -120.7}
    - {name: los-angeles, lat: 34.1, lon: -118.2}
    - {name: san-diego, lat: 32.7, lon: -117.2}
    - {name: las-vegas, lat: 36.2, lon: -115.1}
    - {name: phoenix, lat: 33.4, lon: -112.1}
    - {name: tucson, lat: 32.2, lon: -111.0}
    - {name: salt-lake-city, lat: 40.8, lon: -111.9}
    - {name: bozeman, lat: 45.7, lon: -111.0}
    - {name: denver, lat: 39.7, lon: -105.0}
    - {name: boulder, lat: 40.0, lon: -105.3}
    - {name: albuquerque, lat: 35.1, lon: -106.7}
    - {name: dallas, lat: 32.8, lon: -96.8}
    - {name: austin, lat: 30.3, lon: -97.7}
    - {name: houston, lat: 29.8, lon: -95.4}
    - {name: tulsa, lat: 36.2, lon: -96.0}
    - {name: kansas-city, lat: 39.1, lon: -94.6}
    - {name: omaha, lat: 41.3, lon: -95.9}
    - {name: minneapolis, lat: 45.0, lon: -93.3}
    - {name: madison, lat: 43.1, lon: -89.4}
    - {name: chicago, lat: 41.9, lon: -87.6}
    - {name: st-louis, lat: 38.6, lon: -90.2}
    - {name: indianapolis, lat: 39.8, lon: -86.2}
    - {name: detroit, lat: 42.3, lon: -83.0}
    - {name: columbus, lat: 40.0, lon: -83.0}
    - {name: nashville, lat: 36.2, lon: -86.8}
    - {name: huntsville, lat: 34.7, lon: -86.6}
    - {name: atlanta, lat: 33.7, lon: -84.4}
    - {name: orlando, lat: 28.5, lon: -81.4}
    - {name: miami, lat: 25.8, lon: -80.2}
    - {name: raleigh, lat: 35.8, lon: -78.6}
    - {name: washington, lat: 38.9, lon: -77.0}
    - {name: pittsburgh, lat: 40.4, lon: -80.0}
    - {name: philadelphia, lat: 40.0, lon: -75.2}
    - {name: new-york, lat: 40.7, lon: -74.0}
    - {name: boston, lat: 42.4, lon: -71.1}
    - {name: anchorage, lat: 61.2, lon: -149.9}
    - {name: vancouver, lat: 49.3, lon: -123.1}
    - {name: calgary, lat: 51.0, lon: -114.1}
    - {name: winnipeg, lat: 49.9, lon: -97.1}
    - {name: toronto, lat: 43.7, lon: -79.4}
    - {name: ottawa, lat: 45.4, lon: -75.7}
    - {name: montreal, lat: 45.5, lon: -73.6}
    - {name: halifax, lat: 44.6, lon: -63.6}
    - {name: mexico-city, lat: 19.4, lon: -99.1}
    # Asia
    - {name: tel-aviv, lat: 32.1, lon: 34.8}
    - {name: dubai, lat: 25.2, lon: 55.3}
    - {name: delhi, lat: 28.6, lon: 77.2}
    - {name: bengaluru, lat: 13.0, lon: 77.6}
    - {name: bangkok, lat: 13.8, lon: 100.5}
    - {name: singapore, lat: 1.4, lon: 103.8}
    - {name: jakarta, lat: -6.2, lon: 106.8}
    - {name: manila, lat: 14.6, lon: 121.0}
    - {name: taipei, lat: 25.0, lon: 121.6}
    - {name: seoul, lat: 37.6, lon: 127.0}
    - {name: osaka, lat: 34.7, lon: 135.5}
    - {name: tokyo, lat: 35.7, lon: 139.7}
    # Oceania
    - {name: perth, lat: -32.0, lon: 115.9}
    - {name: adelaide, lat: -34.9, lon: 138.6}
    - {name: melbourne, lat: -37.8, lon: 145.0}
    - {name: hobart, lat: -42.9, lon: 147.3}
    - {name: canberra, lat: -35.3, lon: 149.1}
    - {name: sydney, lat: -33.9, lon: 151.2}
    - {name: brisbane, lat: -27.5, lon: 153.0}
    - {name: auckland, lat: -36.8, lon: 174.8}
    - {name: christchurch, lat: -43.5, lon: 172.6}
    # South America and Africa
    - {name: bogota, lat: 4.7, lon: -74.1}
    - {name: sao-paulo, lat: -23.6, lon: -46.6}
    - {name: brasilia, lat: -15.8, lon: -47.9}
    - {name: buenos-aires, lat: -34.6, lon: -58.4}
    - {name: santiago, lat: -33.4, lon: -70.7}
    - {name: cape-town, lat: -33.9, lon: 18.4}
