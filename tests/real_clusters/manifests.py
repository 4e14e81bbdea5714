"""Check the manifests against the schemas of Kubernetes and of the Dask operator's wheel."""

import sys
from pathlib import Path
from typing import Any

import jsonschema
import kubernetes_validate
import yaml


def closed(schema: Any) -> Any:
    """The schema, but refusing the unknown keys that Kubernetes would drop without a word."""
    if not isinstance(schema, dict):
        return schema
    if schema.get("format") == "int-or-string" or schema.get("x-kubernetes-int-or-string"):
        return {"type": ["integer", "string"]}
    inner = {name: closed(value) for name, value in schema.items()}
    return {"additionalProperties": False, **inner} if "properties" in schema else inner


def check_dask_job(job: dict[str, Any], operator: Path) -> None:
    definition = yaml.safe_load(next(operator.rglob("crds/daskjob.yaml")).read_text())
    group, (version,) = definition["spec"]["group"], definition["spec"]["versions"]
    if (job["apiVersion"], job["kind"]) != (f"{group}/{version['name']}", "DaskJob"):
        raise ValueError("The manifest is not a DaskJob of the operator's version.")
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    jsonschema.Draft4Validator(schema).validate(job["spec"])


if __name__ == "__main__":
    manifests, operator = map(Path, sys.argv[1:])
    cron_job = yaml.safe_load((manifests / "cronjob.yaml").read_text())
    kubernetes_validate.validate(cron_job, kubernetes_validate.utils.latest_version(), strict=True)
    check_dask_job(yaml.safe_load((manifests / "daskjob.yaml").read_text()), operator)
