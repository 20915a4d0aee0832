"""Builds each client's package, and installs it with its driver in an empty folder. Gives the driver's command."""

import os
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from tests.support.harness import program
from token_broker_tools.project import ROOT

CLIENTS, DRIVERS = ROOT / "clients", Path(__file__).parent / "drivers"
TYPESCRIPT_TOOLS = CLIENTS / "typescript/node_modules"
_QUICK_JAVA = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Dfile.encoding=UTF-8")


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def typescript(folder):
    run(program("npm"), "pack", "--pack-destination", folder, cwd=CLIENTS / "typescript")
    (folder / "package.json").write_text('{"type": "module"}')
    run("npm", "install", "--offline", "--no-audit", *folder.glob("*.tgz"), cwd=folder)
    assert [each.name for each in folder.glob("node_modules/[!.]*")] == ["token-broker-client"]
    sources = [
        shutil.copy(each, folder) for each in (*DRIVERS.glob("*.ts"), CLIENTS / "typescript/examples/accounts.ts")
    ]
    options = ["--strict", "--skipLibCheck", "--target", "es2022", "--module", "nodenext"]
    run(TYPESCRIPT_TOOLS / ".bin/tsc", *options, "--typeRoots", TYPESCRIPT_TOOLS / "@types", *sources, cwd=folder)
    return ["node", "driver.js"]


def kotlin(folder):
    java, compiler = program("java"), CLIENTS / "kotlin/node_modules/kotlin-compiler"
    run(CLIENTS / "kotlin/build.sh", "client.jar", cwd=folder)
    jars = f"client.jar:{os.environ.get('ANDROID_JSON_JAR', '/usr/share/java/com.android.json.jar')}"
    options = [*(f"-J{each}" for each in _QUICK_JAVA), "-Werror", "-classpath", jars, "-d", "app.jar"]
    run(compiler / "bin/kotlinc", *options, DRIVERS / "Driver.kt", CLIENTS / "kotlin/examples", cwd=folder)
    return [java, *_QUICK_JAVA, "-classpath", f"app.jar:{jars}:{compiler}/lib/kotlin-stdlib.jar", "DriverKt"]


def python(folder):
    uv, interpreter = Path(sys.executable).with_name("uv"), folder / "env/bin/python"
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=CLIENTS / "python")
    run(uv, "venv", "--python", sys.executable, "env", cwd=folder)
    run(uv, "pip", "install", "--python", interpreter, *folder.glob("*.whl"), f"httpx=={version('httpx')}", cwd=folder)
    return [interpreter, "-I", shutil.copy(DRIVERS / "driver.py", folder)]
