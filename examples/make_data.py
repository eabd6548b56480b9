"""Writes the synthetic files of the example studies. Nothing in them comes from a real person."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import count
from pathlib import Path
from random import Random

Files = dict[str, list[dict[str, object]]]


def between(random: Random, first_year: int, last_year: int) -> date:
    first = date(first_year, 1, 1)
    return first + timedelta(random.randrange((date(last_year + 1, 1, 1) - first).days))


def refills(random: Random, start: date, end: date, every: int) -> Iterator[date]:
    """Days of purchase, some early and some late, until the person stops."""
    while start < end:
        yield start
        if random.random() < 0.12:
            return
        start += timedelta(round(every * random.uniform(0.7, 1.5)))


def denmark(random: Random) -> Files:
    files: Files = defaultdict(list)
    contacts = count(1001)
    codes = ["DI214"] * 7 + ["DI109"] * 5 + ["DI639", "DI619", "DI649", "DE109", "DC509", "DC449"]
    for number in range(1, 301):
        pnr, end = f"{number * 7919:012}", date(2022, 1, 1)
        born = between(random, 1928, 1980)
        files["bef"].append({"pnr": pnr, "koen": random.choice("12"), "foed_dato": born})
        if random.random() < 0.2:
            end = between(random, 2016, 2021)
            files["dod"].append({"pnr": pnr, "doddato": end})
        elif random.random() < 0.1:
            end = between(random, 2017, 2021)
            files["vnds"].append({"pnr": pnr, "indud_kode": "I", "haend_dato": date(2005, 5, 2)})
            files["vnds"].append({"pnr": pnr, "indud_kode": "U", "haend_dato": end})
        for atc, share, volume in (("A10BA02", 0.9, "62,5"), ("C10AA05", 0.6, "100")):
            start = between(random, 2015, 2018)
            for day in refills(random, start, end, 170) if random.random() < share else ():
                row = {"pnr": pnr, "eksd": day, "atc": atc, "apk": 2, "volume": volume}
                files[f"lmdb{day.year}"].append(row)
        for day in sorted(between(random, 2013, 2021) for _ in range(random.randrange(4))):
            key, code, kind = next(contacts), random.choice(codes), random.choice("AAAABH")
            if day < min(end, date(2019, 3, 1)):
                files["lpr_adm"].append({"recnum": key, "pnr": pnr, "d_inddto": day})
                files["lpr_diag"].append({"recnum": key, "c_diag": code, "c_diagtype": kind})
            elif day < end:
                files["kontakter"].append({"dw_ek_kontakt": key, "cpr": pnr, "dato_start": day})
                row = {"dw_ek_kontakt": key, "diagnosekode": code, "diagnosetype": kind}
                retracted = random.choice(["Nej"] * 9 + ["Ja"])
                files["diagnoser"].append({**row, "senere_afkraeftet": retracted})
    return files


def sweden(random: Random) -> Files:
    files: Files = defaultdict(list)
    codes = ["S720", "S721", "S525", "S422", "F009", "G301", "I509", "J189", "N390", "I109"]
    for number in range(1, 251):
        born, end = between(random, 1925, 1953), date(2020, 1, 1)
        sex = random.choice(["Kvinna", "Man"])
        files["population"].append({"LopNr": number, "Kön": sex, "FodelseArMan": f"{born:%Y%m}"})
        if random.random() < 0.2:
            end = between(random, 2016, 2019)
            written = f"{end:%Y%m}00" if random.random() < 0.15 else f"{end:%Y%m%d}"
            files["dors"].append({"lopnr": number, "DODSDAT": written})
        start = between(random, 1990, 2016)
        if random.random() < 0.25:
            # A move within the country makes periods overlap, and a stay abroad leaves a gap.
            left = between(random, 2017, 2017)
            files["folkbokforing"].append({"LopNr": number, "FromDatum": start, "TomDatum": left})
            start = left + timedelta(random.choice([-20, 1, 300]))
        files["folkbokforing"].append({"LopNr": number, "FromDatum": start, "TomDatum": ""})
        start = between(random, 2015, 2018)
        for day in refills(random, start, end, 100) if random.random() < 0.6 else ():
            row = {"lopnr": number, "EDATUM": day, "ATC": "N05CF01", "ANTAL": 1, "forpddd": "66,7"}
            files["lmed"].append(row)
            if random.random() < 0.05:
                later = day + timedelta(random.choice([0, 0, 3]))
                files["lmed"].append({**row, "EDATUM": later, "ANTAL": -1})
        day = between(random, 2015, 2019)
        while day < end:
            main, other = random.sample(codes, 2)
            row = {"lopnr": number, "INDATUMA": f"{day:%Y%m%d}", "HDIA": main, "DIA1": main}
            files["par_sv"].append({**row, "DIA2": random.choice([other, ""]), "DIA3": ""})
            day += timedelta(random.choice([14, 60, 400, 900, 2000]))
    return files


def omop(random: Random) -> Files:
    files: Files = defaultdict(list)

    def add(table: str, person: int, **columns: object) -> None:
        key = {} if table in ("person", "death") else {f"{table}_id": len(files[table]) + 1}
        files[table].append({**key, "person_id": person, **columns})

    for person in range(1, 151):
        born, start = between(random, 1930, 1999), between(random, 2000, 2008)
        month, day = (born.month, born.day) if random.random() < 0.9 else ("", "")
        birth = {"year_of_birth": born.year, "month_of_birth": month, "day_of_birth": day}
        add("person", person, gender_concept_id=random.choice([8507, 8532]), **birth)
        first = start
        for _ in range(random.choice([1, 1, 2])):
            end = start + timedelta(random.randrange(400, 3000))
            period = {"observation_period_start_date": start, "observation_period_end_date": end}
            add("observation_period", person, **period)
            start = end + timedelta(random.randrange(30, 500))
        if random.random() < 0.2:
            add("death", person, death_date=end + timedelta(random.choice([0, 0, -40, 100])))
        day = first + timedelta(random.randrange(-100, (end - first).days))
        concept = random.choice([320128, 260139])
        add("condition_occurrence", person, condition_concept_id=concept, condition_start_date=day)
        for bought in refills(random, day, end, 90) if concept == 320128 else ():
            last = bought + timedelta(89)
            dates = {"drug_exposure_start_date": bought, "drug_exposure_end_date": last}
            add("drug_exposure", person, drug_concept_id=19080128, **dates, days_supply=90)
    return files


def write(folder: Path, files: Files, delimiter: str, encoding: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in files.items():
        with (folder / f"{name}.csv").open("w", encoding=encoding, newline="") as handle:
            writer = csv.DictWriter(handle, list(rows[0]), delimiter=delimiter, lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


if __name__ == "__main__":
    here = Path(__file__).parent
    write(here / "denmark" / "data", denmark(Random(1)), ";", "cp1252")
    write(here / "sweden" / "data", sweden(Random(2)), ";", "cp1252")
    write(here / "omop", omop(Random(3)), ",", "utf-8")
