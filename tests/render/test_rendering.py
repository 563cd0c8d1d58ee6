import copy
import itertools
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import building_env
from building_env.leaderboard import rollout
from building_env.model.building import Building
from building_env.render.floor_plan import FloorPlan
from building_env.render.scene import Scene, heat_map_cells
from building_env.tasks.buildings import HOUSE

ODD_NAMES = ["$\\frac{a$", "\x1b[2J\x9b\n\u202e", "客厅" * 40, "[bold]", " "]


def played(task="SixRoom-v0", steps=3, **options):
    env = gym.make(task, **options).unwrapped
    _, info = env.reset(seed=1)
    env.action_space.seed(0)
    for _ in range(steps):
        info = env.step(env.action_space.sample())[4]
    return env, info


def test_the_plan_and_the_chart_show_the_band_of_an_empty_room():
    env, info = played("SixRoomHouse-v1", render_mode="ansi")
    empty = int((info["occupied"] == 0).sum())
    assert 0 < empty < 6
    assert env.render().count("band 16 to 27") == empty
    assert env.render().count("band 21 to 24") == 6 - empty

    run = rollout("pi", "SixRoomHouse-v1", days=1)
    shaded = {shape.get_label(): shape.get_paths() for shape in run.plot().axes[0].collections}
    for label, edges, is_occupied in (("Band while empty", {16, 27}, 0), ("Comfort band, occupied", {21, 24}, 1)):
        assert {y for path in shaded[label] for y in path.vertices[:, 1]} == edges
        hours = sum(np.ptp(path.vertices[:, 0]) for path in shaded[label])
        assert hours == pytest.approx((run.trace["occupied"][:, 0] == is_occupied).sum() / 4)


def random_building(seed, count):
    rng = np.random.default_rng(seed)
    names = [*ODD_NAMES, *map(str, range(count))][:count]
    rooms = [
        {
            "name": name,
            "capacity": 1e5,
            "floor": int(rng.integers(-1, 1 + seed)),
            "plan": (*rng.uniform(-20, 20, 2), *10 ** rng.uniform(-2, 2, 2)) if rng.random() < 0.5 else None,
            "equipment": {"heating": 500} if rng.random() < 0.5 else None,
        }
        for name in names
    ]
    pairs = itertools.pairwise(["outdoors", *names])
    doors = [{"between": pair, "conductance": 1, "airflow": 0.01, "open": True} for pair in pairs]
    return Building(format_version=1, name="$^$\x1b", rooms=rooms, doors=doors[: seed * count])


@pytest.mark.parametrize("task", building_env.TASK_IDS)
def test_a_frame_depends_only_on_the_state(task):
    env, _ = played(task, steps=0, render_mode="rgb_array")
    first = env.render()
    assert (first.shape, first.dtype) == ((640, 960, 3), np.uint8)
    env.step(env.action_space.sample())
    assert (env.render() != first).any()
    env.reset(seed=1)
    np.testing.assert_array_equal(env.render(), first)


@pytest.mark.parametrize("task", building_env.TASK_IDS)
def test_the_scene_agrees_with_info_until_the_last_step(task):
    env, _ = played(task, steps=0)
    for _ in range(env.task.clock.steps):
        info, scene = env.step(env.action_space.sample())[4], Scene.of(env.batch, 0)
        if "present" in info:  # a scene has only the rooms that exist
            info = {name: value[info["present"]] if np.ndim(value) else value for name, value in info.items()}
        assert scene.outdoor == info["outdoor_temperature"]
        assert (scene.temperature == info["temperature"]).all()
        has_empty_band = scene.task.model.cost.empty_counts & (info.get("occupied", 1) == 0)
        assert np.allclose((scene.low + scene.high) / 2, np.where(has_empty_band, (16 + 27) / 2, info["setpoint"]))
        assert np.allclose(scene.heat * env.task.clock.step_hours / 1000, info["heat_kwh"])
        if "occupied" in info:
            assert np.allclose(abs(scene.off_target) * (scene.occupied | has_empty_band), info["discomfort"])


def test_text_shows_each_room_and_the_time():
    env, info = played(steps=15, render_mode="ansi")
    text = env.render()
    assert f"Mon 01:30   outdoors {info['outdoor_temperature']:.1f} °C" in text
    for temperature, setpoint, kwh in zip(info["temperature"], info["setpoint"], info["heat_kwh"], strict=True):
        assert f"{temperature:.1f} °C" in text
        assert f"set-point {setpoint:.1f}" in text
        assert f"{'heating' if kwh > 0 else 'cooling'} {abs(kwh) * 1e4:.0f} W" in text
    assert "room_2 / room_3 door" in text


def test_openings_move_but_a_fixed_pane_stays_shut():
    windows = [{"room": "a", "conductance": 1, "airflow": airflow} for airflow in (0, 0.01)]
    building = Building(format_version=1, rooms=[{"name": "a", "capacity": 1e5}], windows=windows)
    env, _ = played("SixRoomUncertain-v0", steps=0, building=building)
    seen = []
    for _ in range(240):
        env.step(env.action_space.sample())
        seen.append(Scene.of(env.batch, 0).open)
    moved = env.batch.signal("moved", 0)
    assert moved.any(axis=0).all()
    np.testing.assert_array_equal(seen, moved * [0, 1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("seed", "rooms"), [(0, 1), (1, 5), (2, 9), (30, 24), (0, 25), (500, 300)])
def test_any_building_is_shown_and_its_names_stay_text(seed, rooms):
    options = {"task": "SixRoomUncertain-v0", "building": random_building(seed, rooms)}
    assert played(**options, render_mode="rgb_array")[0].render().std() > 10
    assert played(**options, render_mode="ansi")[0].render().replace("\n", "").isprintable()


@pytest.mark.parametrize("rooms", [25, 120, 10_000])
def test_the_heat_map_is_compact_and_holds_each_room_once(rooms):
    for options in ({"rooms": rooms}, {"building": random_building(7, rooms)}):
        cells = heat_map_cells(building_env.make_task("Tower-v0", **options))
        np.testing.assert_array_equal(np.sort(cells[cells >= 0]), np.arange(rooms))
        assert max(cells.shape) < 2.5 * rooms**0.5


def test_doors_and_windows_lie_on_their_walls():
    plan = FloorPlan(HOUSE, aspect=1.5)
    middle = dict(zip(plan.openings, plan.marks.mean(axis=1).tolist(), strict=True))
    assert middle[0] == [7, 2.5]  # living room to kitchen
    assert middle[len(HOUSE.doors)] == [3.5, 0]  # the living room's south window
    assert middle[len(HOUSE.doors) + 1] == [0, 2.5]  # and its west one


@pytest.mark.parametrize("mode", ["rgb_array", "human", "ansi"])
def test_rendering_needs_a_reset_and_survives_copying(mode):
    env = gym.make("SixRoom-v0", render_mode=mode).unwrapped
    with pytest.raises(ValueError, match="call reset"):
        env.render()
    env.reset(seed=0)
    shown = env.render()
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        np.testing.assert_array_equal(twin.render(), shown)
    env.close()
    env.close()


def test_every_kind_of_environment_shows_the_same():
    expected = played(steps=0, render_mode="ansi")[0].render()
    for make in (building_env.parallel_env, building_env.aec_env):
        env = make("SixRoom-v0", render_mode="ansi")
        env.reset(seed=1)
        assert env.render() == expected
    vector = gym.make_vec("SixRoom-v0", num_envs=2, render_mode="ansi")
    vector.reset(seed=0)
    assert vector.render()[1] == expected != vector.render()[0]


def test_check_env_renders_every_mode_without_a_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(gym.make("SixRoom-v0", render_mode="human").unwrapped)
    assert not caught


def test_record_video(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.wrappers.RecordVideo(gym.make("SixRoom-v0", render_mode="rgb_array"), str(tmp_path / "video"))
    env.reset(seed=0)
    for _ in range(3):
        env.step(env.action_space.sample())
    env.close()
    with moviepy.VideoFileClip(next(tmp_path.glob("video/*.mp4"))) as clip:
        assert (clip.size, clip.n_frames) == ([960, 640], 4)


def test_matplotlib_loads_only_for_drawing():
    code = (
        "import sys, gymnasium; env = gymnasium.make('building_env:SixRoom-v0', render_mode='rgb_array'); env.reset();"
        "print('matplotlib' in sys.modules); env.render(); print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "True"]
