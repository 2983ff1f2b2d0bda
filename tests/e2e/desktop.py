"""A real desktop on Xvfb, and kith-tray on it, used as a panel, a screen reader and a keyboard would use it."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

from gi.repository import Gio, GLib

from circle import KITH, TOP, kill, wait_until

TRAY = str(Path(KITH).with_name("kith-tray"))
WATCHER = "org.kde.StatusNotifierWatcher"
WIDTH, HEIGHT = 1280, 900
GTK_PRELUDE = "import gi; gi.require_versions({'Gtk': '3.0', 'Gdk': '3.0'}); from gi.repository import Gdk, Gtk"
PANEL_SETTINGS = """<channel name="xfce4-panel" version="1.0">
  <property name="configver" type="int" value="2"/>
  <property name="panels" type="array">
    <value type="int" value="1"/>
    <property name="panel-1" type="empty">
      <property name="position" type="string" value="p=2;x=0;y=0"/>
      <property name="plugin-ids" type="array"><value type="int" value="1"/></property>
    </property>
  </property>
  <property name="plugins" type="empty"><property name="plugin-1" type="string" value="systray"/></property>
</channel>
"""
# From AT-SPI's enumeration of states.
ACTIVE, FOCUSED, MODAL, SENSITIVE, VISIBLE = 1, 12, 16, 24, 30


def wait_for(find, what):
    """The first true result. Widgets and bus names come and go while they are looked at, so errors mean "not yet"."""
    found = []

    def attempt():
        with contextlib.suppress(GLib.Error):
            found[:] = [find()]
        return any(found)

    wait_until(attempt, what)
    return found[0]


class Remote:
    """An object on a bus."""

    def __init__(self, bus, name, path):
        self.bus, self.name, self.path = bus, name, path

    def call(self, method, signature="", *args):
        interface, _, member = method.rpartition(".")
        reply = self.bus.call_sync(self.name, self.path, interface, member, GLib.Variant(f"({signature})", args),
                                   None, Gio.DBusCallFlags.NONE, 90_000, None).unpack()
        return reply[0] if len(reply) == 1 else reply

    def get(self, name):
        return self.call("org.freedesktop.DBus.Properties.Get", "ss", *name.rsplit(".", 1))


def process_of(bus, name):
    daemon = Remote(bus, "org.freedesktop.DBus", "/org/freedesktop/DBus")
    return daemon.call("org.freedesktop.DBus.GetConnectionUnixProcessID", "s", name)


class Widget(Remote):
    def text(self):
        return self.get("org.a11y.atspi.Accessible.Name").replace("\N{NO-BREAK SPACE}", " ")

    def role(self):
        return self.call("org.a11y.atspi.Accessible.GetRoleName")

    def has(self, state):
        return bool(self.call("org.a11y.atspi.Accessible.GetState")[0] >> state & 1)

    def children(self):
        return [Widget(self.bus, *child) for child in self.call("org.a11y.atspi.Accessible.GetChildren")]

    def descendants(self):
        """The visible ones."""
        for child in self.children():
            if child.has(VISIBLE):
                yield child
                yield from child.descendants()


class Item(Remote):
    """The icon in the tray, as the panel sees it."""

    def icon(self):
        return self.get("org.kde.StatusNotifierItem.IconName")

    def menu(self):
        return Remote(self.bus, self.name, self.get("org.kde.StatusNotifierItem.Menu"))

    def entries(self):
        _, (_, _, entries) = self.menu().call("com.canonical.dbusmenu.GetLayout", "iias", 0, -1, [])
        return {facts["label"].replace("_", ""): (number, facts.get("enabled", True))
                for number, facts, _ in entries if "label" in facts and facts.get("visible", True)}

    def expect(self, icon, words):
        wait_for(lambda: self.icon() == icon and words in self.entries(), f"{icon} and '{words}' in the tray")

    def choose(self, label):
        wait_for(lambda: self.entries().get(label, (0, False))[1], f"'{label}' in the menu")
        self.menu().call("com.canonical.dbusmenu.Event", "isvu", self.entries()[label][0], "clicked",
                         GLib.Variant("i", 0), 0)


class Tray:
    """A running kith-tray."""

    def __init__(self, desktop, home, *args):
        self.desktop = desktop
        self.argv = [TRAY, "--home", str(home)]
        # A mistake in the use of GTK ends the program, and so the test.
        self.process = desktop.spawn(*self.argv, *args, G_DEBUG="fatal-criticals")
        registry = Widget(desktop.spoken, "org.a11y.atspi.Registry", "/org/a11y/atspi/accessible/root")
        self.root = wait_for(lambda: self.ours(registry.children()), "the program starts")

    def ours(self, remotes):
        assert self.process.poll() is None, self.desktop.log.read_text()
        return next((each for each in remotes if process_of(each.bus, each.name) == self.process.pid), None)

    def launch_again(self, *args):
        self.desktop.run(*self.argv, *args)

    def item(self):
        def registered():
            watcher = Remote(self.desktop.bus, WATCHER, "/StatusNotifierWatcher")
            places = [each.partition("/") for each in watcher.get(f"{WATCHER}.RegisteredStatusNotifierItems")]
            return self.ours(Item(self.desktop.bus, name, f"/{path}") for name, _, path in places)

        return wait_for(registered, "the item is registered")

    def windows(self):
        """The newest first."""
        assert self.process.poll() is None, self.desktop.log.read_text()
        return [window for window in reversed(self.root.children()) if window.has(VISIBLE)]

    def texts(self):
        return [text for window in self.windows() for widget in window.descendants() if (text := widget.text())]

    def find(self, text, role=None, state=SENSITIVE):
        """Waits for a widget whose text starts so, and that no dialog blocks."""
        def search():
            windows = [window for window in self.windows() if window.has(MODAL)] or self.windows()
            return next((widget for window in windows for widget in window.descendants()
                         if widget.text().startswith(text) and role in (None, widget.role()) and widget.has(state)),
                        None)

        try:
            return wait_for(search, f"'{text}' in the window")
        except AssertionError as error:
            raise AssertionError(f"{error}, which shows {self.texts()}") from None

    def see(self, text):
        return self.find(text, state=VISIBLE)

    def press(self, text):
        self.find(text, "push button").call("org.a11y.atspi.Action.DoAction", "i", 0)

    def fill(self, label, text, role="text"):
        self.find(label, role).call("org.a11y.atspi.EditableText.SetTextContents", "s", text)

    def focus(self, text, role):
        self.find(text, role).call("org.a11y.atspi.Component.GrabFocus")

    def activate(self, title):
        """Gives a window the keyboard, as a window manager would."""
        window = wait_for(lambda: [each for each in self.windows() if each.text() == title], title)[0]
        self.desktop.run("xdotool", "search", "--sync", "--all", "--onlyvisible", "--pid", self.process.pid,
                         "--name", f"^{title}$", "windowfocus")
        wait_for(lambda: window.has(ACTIVE), f"'{title}' has the keyboard")

    def keys(self, *keys, window="Kith"):
        self.activate(window)
        self.desktop.run("xdotool", "key", *keys)

    def choose_path(self, title, path, button):
        """In a file chooser."""
        self.keys("ctrl+l", window=title)
        self.find("", "text", FOCUSED).call("org.a11y.atspi.EditableText.SetTextContents", "s", str(path))
        self.press(button)
        wait_for(lambda: all(window.text() != title for window in self.windows()), "the file chooser closes")


class Desktop:
    """A display and a session bus of its own, for a user whose home folder is `self.home`."""

    def __init__(self, folder, cleanup):
        self.home, self.log, self.cleanup = folder / "user", folder / "desktop.log", cleanup
        (self.home / "run").mkdir(mode=0o700, parents=True)
        self.env = {"PATH": os.environ["PATH"], "HOME": str(self.home), "XDG_RUNTIME_DIR": str(self.home / "run"),
                    "XDG_DATA_DIRS": f"{TOP}/gui-bridge/data:/usr/share", "LANG": "C.UTF-8",
                    "GSETTINGS_BACKEND": "memory", "GIO_USE_VFS": "local", "GDK_GL": "disable"}
        self.configure("gtk-3.0/settings.ini", "[Settings]\ngtk-enable-animations=0\ngtk-print-backends=file\n")
        self.env["DISPLAY"] = ":" + self.first_line("Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset",
                                                    "-extension", "GLX", "-screen", "0", f"{WIDTH}x{HEIGHT}x24")
        address = self.first_line("dbus-run-session", "sh", "-c", 'echo "$DBUS_SESSION_BUS_ADDRESS"; exec cat')
        self.env["DBUS_SESSION_BUS_ADDRESS"] = address
        self.bus = self.connect(address)
        self.spoken = self.connect(Remote(self.bus, "org.a11y.Bus", "/org/a11y/bus").call("org.a11y.Bus.GetAddress"))

    def configure(self, name, text):
        path = self.home / ".config" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

    def spawn(self, *argv, stdout=None, **env):
        with open(self.log, "ab") as log:
            child = subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=stdout or log, stderr=log,
                                     env={**self.env, **env}, cwd=self.home, start_new_session=True)
        self.cleanup.callback(child.stdin.close)
        self.cleanup.callback(stop, child)
        return child

    def first_line(self, *argv):
        line = self.spawn(*argv, stdout=subprocess.PIPE).stdout.readline().decode().strip()
        assert line, self.log.read_text()
        return line

    def connect(self, address):
        flags = Gio.DBusConnectionFlags.AUTHENTICATION_CLIENT | Gio.DBusConnectionFlags.MESSAGE_BUS_CONNECTION
        return Gio.DBusConnection.new_for_address_sync(address, flags, None, None)

    def start_panel(self):
        self.configure("xfce4/xfconf/xfce-perchannel-xml/xfce4-panel.xml", PANEL_SETTINGS)
        self.spawn("xfce4-panel", "--disable-wm-check", "--sm-client-disable", NO_AT_BRIDGE="1")
        wait_for(lambda: process_of(self.bus, WATCHER), "the panel has a tray")

    def watch_notifications(self):
        """Returns a function that lists the titles sent so far."""
        titles = []

        def note(_bus, message, is_incoming):
            if is_incoming and message.get_member() == "Notify":
                titles.append(message.get_body().unpack()[3])
                return None
            return message

        monitor = self.connect(self.env["DBUS_SESSION_BUS_ADDRESS"])
        monitor.add_filter(note)
        Remote(monitor, "org.freedesktop.DBus", "/org/freedesktop/DBus").call(
            "org.freedesktop.DBus.Monitoring.BecomeMonitor", "asu", ["member='Notify'"], 0)
        self.cleanup.callback(monitor.close_sync)
        return lambda: list(titles)

    def run(self, *argv):
        return subprocess.run([*map(str, argv)], env=self.env, stdout=subprocess.PIPE, text=True, check=True,
                              timeout=90).stdout

    def ask_gtk(self, expression):
        """In a process of its own, since GTK binds one to a display for good."""
        return self.run(sys.executable, "-c", f"{GTK_PRELUDE}; print({expression})").strip()

    def clipboard(self):
        return self.ask_gtk("Gtk.Clipboard.get(Gdk.SELECTION_CLIPBOARD).wait_for_text()")

    def photograph(self, path):
        self.ask_gtk(f"Gdk.pixbuf_get_from_window(Gdk.get_default_root_window(), 0, 0, {WIDTH}, {HEIGHT})"
                     f".savev({str(path)!r}, 'png', [], [])")

    def scan_qr_code(self):
        """From the screen, as a camera would."""
        def scan():
            self.photograph(self.home / "screen.png")
            with contextlib.suppress(subprocess.CalledProcessError):
                return self.run("ZXingReader", "-format", "QRCode", "-bytes", self.home / "screen.png")
            return None

        return wait_for(scan, "a QR code on the screen")


def stop(child):
    """Gently first, so that Xvfb and the bus remove their sockets."""
    if child.poll() is None:
        os.killpg(child.pid, signal.SIGTERM)
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.wait(30)
    kill(child)
