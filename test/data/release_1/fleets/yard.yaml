# A flat yard of 30 m by 20 m. Three masts are surveyed, and four carts stand among them.
# cart3 and cart4 see no mast: their positions come through the other carts.
#   bearing-localization check yard.yaml
#   bearing-localization demo yard.yaml
anchors:                # metres, in the global frame: x east, y north
  mast_west: [0, 0]
  mast_east: [30, 0]
  mast_gate: [0, 20]
truth:                  # for planning and simulation; no localizer reads it
  cart1: [8, 9]
  cart2: [21, 5]
  cart3: [15, 17]
  cart4: [27, 15]
edges:                  # [observer, target]; a real fleet finds these from its sightings
  - [cart1, mast_west]
  - [cart1, mast_east]
  - [cart1, mast_gate]
  - [cart2, mast_west]
  - [cart2, mast_east]
  - [cart2, cart1]
  - [cart3, cart1]
  - [cart3, cart2]
  - [cart4, cart1]
  - [cart4, cart2]
  - [cart4, cart3]
protocol: accelerated   # for a fleet that stands still; pick tracking if the carts drive
bearing_sigma_deg: 0.5
bearing_max_error_deg: 1.5
