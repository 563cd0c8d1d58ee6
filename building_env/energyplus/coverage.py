"""What becomes of each type of object in a model, and of each field. What is not named here is listed as left out."""

import re

_SURFACES = r"buildingsurface:detailed|(wall|roofceiling|floor|ceiling):\w+|roof"
_OPENINGS = r"fenestrationsurface:detailed|(window|door|glazeddoor)(:interzone)?"
_SHADES = r"shading:[\w:]+"
_SCHEDULES = r"schedule(typelimits|:(compact|constant|year|file|day:\w+|week:(daily|compact)))"
_APPLIANCES = r"lights|(electric|gas|hotwater|steam|other)equipment"
MONTHS = "january february march april may june july august september october november december"
_DAY_TYPES = """
    monday tuesday wednesday thursday friday saturday sunday holiday summerdesignday winterdesignday customdayN
"""
_PLACE = "zone_or_zonelist_or_space_or_spacelist_name"
_OUTLINE = """
    number_of_vertices vertices azimuth_angle tilt_angle starting_x_coordinate starting_y_coordinate
    starting_z_coordinate length height
"""

# The types that the network is made from, each with the fields that count: those that we read, and those that the
# engine resolves for us. N stands for any number.
_USED_FIELDS = {
    "version": "version_identifier",
    "building": "north_axis terrain solar_distribution",
    "globalgeometryrules": """
        starting_vertex_position vertex_entry_direction coordinate_system rectangular_surface_coordinate_system
    """,
    "site:location": "",  # the weather gives the place
    "shadowcalculation": "sky_diffuse_modeling_algorithm",
    "site:heightvariation|site:weatherstation": """
        wind_sensor_height_above_ground wind_speed_profile_exponent wind_speed_profile_boundary_layer_thickness
    """,
    "site:groundreflectance": " ".join(f"{month}_ground_reflectance" for month in MONTHS.split()),
    "site:groundtemperature:(buildingsurface|fcfactormethod)": " ".join(
        f"{month}_ground_temperature" for month in MONTHS.split()
    ),
    "surfaceconvectionalgorithm:(inside|outside)": "algorithm",
    "zonecapacitancemultiplier:researchspecial": "zone_or_zonelist_name temperature_capacity_multiplier",
    "zone|space": """
        direction_of_relative_north x_origin y_origin z_origin multiplier ceiling_height volume floor_area zone_name
        zone_inside_convection_algorithm zone_outside_convection_algorithm
    """,
    "zonelist|spacelist|zonegroup": "zones spaces zone_list_name zone_list_multiplier",
    _SCHEDULES: """
        schedule_type_limits_name lower_limit_value upper_limit_value numeric_type unit_type hour_N data extensions
        interpolate_to_timestep minutes_per_item schedule_weeks hourly_value file_name column_number
        rows_to_skip_at_top number_of_hours_of_data column_separator
    """
    + " ".join(f"{day}_schedule_day_name" for day in _DAY_TYPES.split()),
    "material(:nomass|:airgap|:infraredtransparent)?": """
        roughness thickness conductivity density specific_heat thermal_resistance thermal_absorptance solar_absorptance
    """,
    "windowmaterial:simpleglazingsystem": "u_factor solar_heat_gain_coefficient",
    "windowmaterial:glazing(:refractionextinctionmethod)?": """
        optical_data_type window_glass_spectral_data_set_name thickness solar_transmittance_at_normal_incidence
        front_side_solar_reflectance_at_normal_incidence back_side_solar_reflectance_at_normal_incidence
        infrared_transmittance_at_normal_incidence front_side_infrared_hemispherical_emissivity
        back_side_infrared_hemispherical_emissivity infrared_hemispherical_emissivity conductivity
        dirt_correction_factor_for_solar_and_visible_transmittance solar_index_of_refraction
        solar_extinction_coefficient
    """,
    "materialproperty:glazingspectraldata": """
        wavelength_N transmittance_N front_reflectance_N back_reflectance_N extensions
    """,
    "windowmaterial:gas(mixture)?": """
        gas_type thickness conductivity_coefficient_a conductivity_coefficient_b conductivity_coefficient_c
        viscosity_coefficient_a viscosity_coefficient_b viscosity_coefficient_c specific_heat_coefficient_a
        specific_heat_coefficient_b specific_heat_coefficient_c molecular_weight specific_heat_ratio
        number_of_gases_in_mixture gas_N_type gas_N_fraction
    """,
    "windowproperty:frameanddivider": """
        frame_width frame_conductance frame_solar_absorptance divider_width number_of_horizontal_dividers
        number_of_vertical_dividers divider_conductance divider_solar_absorptance
    """,
    r"construction(:[fc]factor\w+)?": "outside_layer layer_N c_factor height f_factor area perimeterexposed",
    "construction:airboundary": "air_exchange_method simple_mixing_air_changes_per_hour simple_mixing_schedule_name",
    _SURFACES: f"""
        surface_type construction_name zone_name space_name outside_boundary_condition
        outside_boundary_condition_object sun_exposure wind_exposure width {_OUTLINE}
    """,
    _OPENINGS: """
        surface_type construction_name building_surface_name outside_boundary_condition_object frame_and_divider_name
        multiplier vertex_N_x_coordinate vertex_N_y_coordinate vertex_N_z_coordinate number_of_vertices
        starting_x_coordinate starting_z_coordinate length height
    """,
    "internalmass": "construction_name zone_or_zonelist_name space_or_spacelist_name surface_area",
    _SHADES: f"""
        transmittance_schedule_name base_surface_name window_or_door_name height_above_window_or_door depth
        tilt_angle_from_window_door left_extension_from_window_door_width right_extension_from_window_door_width
        depth_as_fraction_of_window_door_height left_extension_from_window_door left_distance_above_top_of_window
        left_distance_below_bottom_of_window left_tilt_angle_from_window_door left_depth
        left_depth_as_fraction_of_window_door_width right_extension_from_window_door right_distance_above_top_of_window
        right_distance_below_bottom_of_window right_tilt_angle_from_window_door right_depth
        right_depth_as_fraction_of_window_door_width {_OUTLINE}
    """,
    "surfaceproperty:othersidecoefficients": """
        combined_convective_radiative_film_coefficient constant_temperature constant_temperature_coefficient
        external_dry_bulb_temperature_coefficient ground_temperature_coefficient wind_speed_coefficient
        zone_air_temperature_coefficient constant_temperature_schedule_name
        sinusoidal_variation_of_constant_temperature_coefficient period_of_sinusoidal_variation
        previous_other_side_temperature_coefficient minimum_other_side_temperature_limit
        maximum_other_side_temperature_limit
    """,
    "foundation:kiva": """
        interior_horizontal_insulation_material_name interior_horizontal_insulation_depth
        interior_horizontal_insulation_width interior_vertical_insulation_material_name
        interior_vertical_insulation_depth exterior_horizontal_insulation_material_name
        exterior_horizontal_insulation_depth exterior_horizontal_insulation_width
        exterior_vertical_insulation_material_name exterior_vertical_insulation_depth wall_height_above_grade
        wall_depth_below_slab footing_wall_construction_name footing_material_name footing_depth blocks
    """,
    "foundation:kiva:settings": """
        soil_conductivity soil_density soil_specific_heat ground_solar_absorptivity ground_thermal_absorptivity
        ground_surface_roughness far_field_width deep_ground_boundary_condition deep_ground_depth
    """,
    "surfaceproperty:exposedfoundationperimeter": """
        surface_name exposed_perimeter_calculation_method total_exposed_perimeter exposed_perimeter_fraction surfaces
    """,
    "people": f"""
        {_PLACE} number_of_people_schedule_name number_of_people_calculation_method number_of_people
        people_per_floor_area floor_area_per_person fraction_radiant sensible_heat_fraction activity_level_schedule_name
    """,
    _APPLIANCES: f"""
        {_PLACE} schedule_name design_level_calculation_method design_level lighting_level watts_per_floor_area
        watts_per_person power_per_floor_area power_per_person fraction_radiant fraction_visible fraction_latent
        fraction_lost
    """,
    r"zoneinfiltration:\w+": f"""
        {_PLACE} zone_or_space_name schedule_name design_flow_rate_calculation_method design_flow_rate
        flow_rate_per_floor_area flow_rate_per_exterior_surface_area air_changes_per_hour constant_term_coefficient
        temperature_term_coefficient velocity_term_coefficient velocity_squared_term_coefficient
        effective_air_leakage_area stack_coefficient wind_coefficient flow_coefficient pressure_exponent shelter_factor
    """,
}


def _types(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE)


USED = _types(*_USED_FIELDS)
# These belong to the envelope, but the network leaves them out. The engine runs them, so the check shows their effect.
ENGINE_ONLY = _types(
    r"windowshadingcontrol|windowmaterial:(shade|blind|screen)|windowproperty:(stormwindow|airflowcontrol)",
    r"shadingproperty:reflectance|surfacecontrol:movableinsulation|site:groundreflectance:snowmodifier",
    r"surfaceproperty:(convectioncoefficients(:multiplesurface)?|incidentsolarmultiplier|heatbalancesourceterm)",
    r"surfaceproperty:(localenvironment|surroundingsurfaces|groundsurfaces)",
)
KEPT = _types(USED.pattern, ENGINE_ONLY.pattern)
# These have no effect unless another object names them.
PASSIVE = _types(
    r"construction(:.*)?|(window)?material(property)?(:.*)?|schedule.*|windowproperty:frameanddivider|foundation:kiva",
    r"surfaceproperty:(otherside.*|surroundingsurfaces|groundsurfaces)|\w+:definition",
)
# These change the envelope itself, so that leaving them out would give another building.
REFUSED = _types(
    r"groundheattransfer:.*|surfaceproperty:othersideconditionsmodel",
    r"construction:(complexfenestrationstate|windowequivalentlayer|windowdatafile)",
    r"material:roofvegetation|materialproperty:(phasechange\w*|variable\w+)",
    r"windowmaterial:glazinggroup:thermochromic|airflownetwork:multizone:zone|geometrytransform",
    r"daylightingdevice:tubular|electricequipment:ite:aircooled(:instance)?|parametric:.*",
)
THERMOSTATS = _types(r"zonecontrol:thermostat(:stageddualsetpoint|:thermalcomfort)?|hvactemplate:zone:.*")
SURFACES = _types(_SURFACES, _OPENINGS, _SHADES, "internalmass")
# The engine does not get these fields either, since they lead to what is left out, or would move the building.
WITHHELD_FIELDS = re.compile(
    r"(return|exhaust)_air_.*|thermal_comfort_model.*|mean_radiant.*|surface_name_angle.*|clothing.*|work_efficiency.*"
    r"|.*air_velocity_schedule_name|enable_ashrae.*|keep_site_location_information|daylighting_control_object_name"
)


def is_used(kind: str, field: str) -> bool:
    """Whether the network follows this field of an object of this type."""
    name = re.sub(r"\d+", "N", field)
    return any(name in fields.split() for types, fields in _USED_FIELDS.items() if re.fullmatch(types, kind.lower()))
