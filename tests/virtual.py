"""Serves a network in the simulator, where a day takes seconds."""

from heapq import heappop
from itertools import count
from random import Random

from bethemesh import load_topology
from bethemesh.agent.endpoint import Endpoint
from bethemesh.agent.served.core import ServedAgent
from bethemesh.coordinator.changes import is_at_rest
from bethemesh.engines.air.physics import Physics
from bethemesh.engines.conclude import conclude
from bethemesh.engines.served.folder import new_folder
from bethemesh.engines.sim import Simulation, _Process
from bethemesh.errors import InputError
from bethemesh.faults.scenario import Scenario, ScenarioEvent
from bethemesh.planning.network import first_network, orders_of, with_link_set, with_topology
from bethemesh.planning.plan import make_plan
from bethemesh.runfolder.result import Timing
from bethemesh.runfolder.thinning import ThinningStore
from bethemesh.topology.model import Link, Topology


class Served(Simulation):
    """Orders reach a link as retained messages do: at once, or when it is back."""

    def __init__(self, out, topology, faults=None, **options):
        topology = load_topology(topology) if isinstance(topology, str) else topology
        plan = make_plan(topology, Scenario.checked(faults or {}), serve=True, **options)
        self.network = first_network(plan, "virtual")
        self.folder = new_folder(self.network, out, "none")
        self._orders, self._lives = orders_of(self.network), count()
        physics = (
            Physics(plan.topology, plan.settings, plan.scenario) if plan.settings.air else None
        )
        super().__init__(plan, self.folder, ThinningStore(self.folder), physics)
        self.wait(0)

    def statuses(self):
        return {
            link: process.endpoint.status(self.now)
            for link, process in self._processes.items()
            if link in self.network.topology.index and process.alive
        }

    def values(self, name="y"):
        return {link: getattr(status, name) for link, status in self.statuses().items()}

    def wait(self, seconds):
        """Fail if time stands still, which is how a hang shows here."""
        end, at_once = self.now + seconds, 0
        while self._agenda and self._agenda[0][0] <= end:
            time, _, happen = heappop(self._agenda)
            at_once, self.now = at_once + 1 if time <= self.now else 0, time
            assert at_once < 100_000, f"time stands still at {time}"
            happen()
            assert self._problem is None
        self.now = end
        self._store.commit()

    def settle(self, limit_s=3600):
        began, step_s = self.now, 10 * self._rules.period_s
        self.wait(step_s)
        while not is_at_rest(self.statuses(), self._rules.measures):
            assert self.now < began + limit_s, "the network does not settle"
            self.wait(step_s)
        return self.now - began

    def set(self, link, rate=None, weight=None, on_air=None):
        self._follow(with_link_set(self.network, link, rate, weight, on_air)[0])

    def apply(self, topology):
        topology = load_topology(topology) if isinstance(topology, str) else topology
        self._follow(with_topology(self.network, topology)[0])

    def strike(self, action, link=None, for_s=None):
        keys = {"link": link, "for_s": for_s}
        fault = ScenarioEvent(at_round=0, action=action, **{k: v for k, v in keys.items() if v})
        process = self._processes[link] if link else next(iter(self._processes.values()))
        if (process.alive and process.backlog is None) if link else self._broker_up:
            self._strike(fault, process)

    def stop(self):
        self.save_statuses()
        self._store.__exit__()
        return conclude(self.folder, None, Timing(), with_optimum=False)

    def _follow(self, network):
        self.network, self._orders = network, orders_of(network)
        self._store.hosted = network.hosted
        self.folder.replace_topology(network.topology)
        changes = [dict(each, round=0, settled=True) for each in network.amendments]
        self._store.amend(changes=self._store.history.model_validate({"changes": changes}).changes)
        for link in self._processes.keys() - network.hosted:
            self._processes.pop(link).is_free = False
        for link, order in self._orders.items():
            if link in self._processes:
                self._obey(self._processes[link])
            else:
                self._processes[link] = _Process(order.config, self._endpoint(order.config, None))
                self._start(self._processes[link])

    def _obey(self, process):
        if self._broker_up and self._is_running(process, self._obey):
            order, endpoint = self._orders[process.link.id], process.endpoint
            endpoint.suffer(order.faults)
            self._carry_out(process, endpoint.count(endpoint.agent.on_order(order, self.now)))

    def _endpoint(self, link, old):
        order, life = self._orders[link.id], str(next(self._lives))
        agent = ServedAgent(order, self._rules, old and old.saved, life)
        return Endpoint(agent, order.faults, old and old.endpoint.counters)

    def _tell_online(self, process, online):
        super()._tell_online(process, online)
        self._obey(process)

    def _publish(self, process, state):
        # Whom a state reaches is the receivers' choice, and their orders may differ from its own.
        listeners = [
            k
            for k, p in self._processes.items()
            if state.link in p.endpoint.agent.neighbors.members
        ]
        process.neighbors = tuple(listeners)
        super()._publish(process, state)

    def _give_up_on_broker(self):
        pass


def churn(served, seconds, seed, every_s):
    """Change the network and break its parts at random. All is mended soon after the end."""
    random, end, names = Random(seed), served.now + seconds, count(100)
    while served.now < end:
        topology = served.network.topology
        link, for_s = random.choice(topology.ids), random.uniform(0.01, 3) * every_s
        try:
            match random.choice(["demand", "air", "add", "remove", "kill", "pause", "broker"]):
                case "demand" if served.network.goal == "rates":
                    served.set(link, rate=random.uniform(0.02, 0.3))
                case "demand":
                    served.set(link, weight=random.uniform(0.5, 2))
                case "air":
                    served.set(
                        random.choice([link, *served.network.off]), on_air=random.random() < 0.6
                    )
                case "add" if len(topology) < 12:
                    served.apply(
                        with_link(topology, str(next(names)), random.sample(topology.ids, 2))
                    )
                case "remove" if len(topology) > 5:
                    served.apply(topology.only(set(topology.ids) - {link}))
                case "kill" | "pause" as action:
                    served.strike(action, link, for_s)
                case "broker":
                    served.strike("kill-broker", None, for_s / 3)
        except InputError:
            pass  # Rates that cannot be carried.
        served.wait(random.expovariate(1 / every_s) if random.random() < 0.7 else random.random())
    served.wait(3 * every_s + 2 * served.network.settings.timeout_s)


def with_link(topology, id, neighbors):
    links = [
        Link(k.id, (*k.neighbors, *[id] * (k.id in neighbors)), k.rate, k.weight)
        for k in topology.links
    ]
    return Topology((*links, Link(id, tuple(neighbors))))
