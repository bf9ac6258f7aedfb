"""The words of mortality tables in the main European languages, and how text is compared.

A new language is a few more words here. Lists are written as people spell them, and folded on
import. An underscore stands for a space, and a final ``*`` for any ending.
"""

import re
import unicodedata
from contextlib import suppress

_SPELLING = str.maketrans(
    {"ø": "o", "æ": "ae", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "ı": "i", "≥": ">=", "≤": "<="}
    | dict.fromkeys("‐‑‒–—―−~", "-")
    | dict.fromkeys("¹²³⁴⁵⁶⁷⁸⁹⁰⁽⁾†‡\u200b\ufeff\u00ad", "")
)
_KNOWN: set[str] = set()


def _plain(text: str) -> str:
    text = text.casefold()
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.translate(_SPELLING))
        text = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(text.split())


def fold(text: str) -> str:
    """Text without case, accents or odd spaces, and with damaged letters of known words mended."""
    if not text.isascii():
        with suppress(UnicodeError):  # UTF-8 that was once opened as Windows text
            text = text.encode("cp1252").decode()
    text = _plain(text)
    return re.sub(r"(?:[^\W\d_]|\ufffd)+", _mend, text) if "\ufffd" in text else text


def _mend(match: re.Match[str]) -> str:
    word = match[0]
    if "\ufffd" not in word or not word.strip("\ufffd") or len(word) > 30:
        return word
    pattern = re.compile(re.sub("\ufffd+", ".{1,2}", word))
    found = [known for known in _ACCENTED if pattern.fullmatch(known)]
    return min(found) if found else word


def is_known(word: str) -> bool:
    """Whether a word is in any of the lists."""
    return _plain(word) in _KNOWN


_ACCENTED: set[str] = set()


def _listed(text: str) -> list[str]:
    for word in re.split(r"[\s_*]+", text):
        _KNOWN.add(_plain(word))
        if not word.isascii():
            _ACCENTED.add(_plain(word))
    return [_plain(entry).replace("_", " ") for entry in text.split()]


def _set(text: str) -> frozenset[str]:
    return frozenset(_listed(text))


def _pattern(text: str) -> re.Pattern[str]:
    entries = sorted(_listed(text), key=len, reverse=True)
    return re.compile(r"\b(?:" + "|".join(entries).replace("*", r"\w*") + r")\b")


AGE = _set("""age ages aged agegroup agegrp ageband alter altersjahr altersjahre altersgruppe
    altersgruppen altersklasse lebensalter âge âges edad edades età eta1 idade idades etário
    leeftijd leeftijden ålder alder aldur ikä wiek věk vek kor életkor korév vârsta starost
    dob vanus vecums amžius возраст вік възраст ηλικία yaş""")
YEAR = _set("""year years yr yrs time period periods date jahr jahre berichtsjahr
    kalenderjahr zeit zeitraum stichtag datum année années annee an période año años ano anos
    anio periodo período fecha anno anni tempo data jaar jaren perioden periode år årstal tid
    ár vuosi rok lata év anul ani leto godina aasta gads metai год годы рік година έτος yıl""")
SEX = _set("""sex sexes gender geschlecht sexe sexo sesso geslacht kön køn kjønn kyn
    sukupuoli płeć pohlaví pohlavie nem spol sugu dzimums lytis пол стать φύλο cinsiyet""")
PLACE = _set("""region regions country countries geo area location state province county
    nation territory popname land bundesland gebiet pays région país provincia provincias
    comunidad territorio regione paese regio område alue kraj страна регион""")
VALUE = _set("""value values obs count counts number numbers n no freq wert anzahl valeur
    nombre valor número valore numero waarde aantal antal antall värde indhold arvo wartość
    liczba hodnota počet значение число persons personen personnes""")
# Programs also give these names to row numbers and group sizes.
TALLY = _set("obs freq n no")
CODE = _set("code codes id index idx nr row flag flags note notes footnote footnotes unnamed")
FILLER = _set("""of the by in at on per and for de del des du la le les el di da do der die
    das nach im am van op och og i ja et y e und en x t both all mid total central observed
    actual registered resident group groups class single last birthday calendar reference""")
AT_DEATH = _set("attained current death occurrence atteint révolu erreichtes")

AGE_UNIT = _set("""year years yr yrs y yo old jahr jahre jahren jährige jaehrige jähriger j
    an ans año años ano anos anno anni jaar jarigen jarige år årige ára árs v vuotta vuotiaat
    lat lata rok roku let roků rokov év éves ani godina godine leto leta aastat gadi metai
    год года лет років години ετών έτους έτος x a completed révolus""")
AGE_LINK = _set("""to and or of from than through bis und oder von als à a de et ou y o e i
    di da dan tot en of till til och og eller ja tai do lub až és și si и до от та έως και al
    class group at time death u""")
UNDER = _set("""under less below lt younger unter moins menos menor menores meno jonger
    minder onder alle yngre poniżej méně alatt sub младше моложе менее κάτω""")
UP_TO = _set("up le bis jusqu hasta fino até tot till til do до έως")
FROM = _set("from ge ab vanaf desde от od")
OVER = _set("""over plus more older above up upwards upward gt greater mehr älter aelter über
    ueber darüber más mas mais mayores più oltre ouder meer äldre över däröver derover eldre mer yli
    eldri więcej starsi více viac felett több peste više več старше более більше άνω p w""")
ONE = _set("one un une uno um einem ein één ett")
OPEN = _pattern("open open_ended")
UNKNOWN = _pattern("""unknown unk not_stated not_specified unspecified not_known ns
    unbekannt* ohne_angabe inconnu* non_déclaré desconocid* no_consta ignorad* ignot*
    sconosciut* non_indicat* desconhecid* onbekend okänd uppgift_saknas ukjent uoppgitt
    ukendt uoplyst tuntematon nieznany nieustalony nezjištěno ismeretlen неизвест* не_указан*""")
TOTAL = _pattern("""total totals subtotal all sum overall insgesamt gesamt zusammen summe
    ensemble tous toutes totale totali tutte tutti todas todos totaal totalt samtliga summa
    i_alt ialt alls yhteensä ogółem razem celkem spolu összesen együtt ukupno skupaj kokku
    всего итого всього общо σύνολο toplam alle_aldre alle_leeftijden alle_altersgruppen""")

SEXES = {
    "female": _pattern("""female females fem woman women girls weibl weiblich* frau
        frauen femme femmes féminin mujer mujeres femenino femmina femmine donne femminile
        mulher mulheres feminino vrouw vrouwen kvinna kvinnor kvinde kvinder kvinne kvinner
        konur nainen naiset kobieta kobiety ženy žena žene ženske femei feminin naised sievietes
        moterys féminine féminins féminines femenina femeninos femeninas feminina femminili
        vrouwelijk vrouwelijke kvinnlig kvinnliga женщины женский жінки
        жени γυναίκες θήλεις kadın fltper"""),
    "male": _pattern("""male males man men boys männl männlich* maennlich* mann männer
        maenner homme hommes masculin hombre hombres varón varones masculino maschio maschi
        uomini maschile homem homens mannen män mand mænd menn karlar mies miehet mężczyzna
        mężczyźni muži muž muškarci moški férfi férfiak bărbați mehed vīrieši vyrai мужчины
        masculine masculins masculines masculina masculinos masculinas maschili
        mannelijk mannelijke manlig manliga мужской чоловіки мъже άνδρες άρρενες
        erkek mltper"""),
    "total": _pattern("""both_sexes all_persons both_genders all_sexes unisex
        beide_geschlechter deux_sexes ambos_sexos ambos_os_sexos båda_könen begge_kjønn
        begge_køn оба_пола btsx bltper"""),
}
EVERYONE = _set("both persons people t b hm mf tot alle beide personen")
# The initials of (male, female). Only the pair tells: M is a woman beside H, for hombres.
INITIALS = ("mf", "mw", "mk", "mz", "mn", "hf", "hm", "мж")
# The initials that stand for both sexes beside such a pair: persons, insgesamt, celkem.
INITIALS_OF_TOTAL = {"mf": "p", "mw": "giz", "mz": "cs"}

# In order of precedence: "death rates per 1,000 population" are rates.
QUANTITIES = {
    "e": _pattern("""expectancy expectation_of_life lebenserwartung espérance esperanza
        speranza esperança levensverwachting medellivslängd"""),
    "q": _pattern("""qx nqx qxt probability_of_dying probability_of_death
        probabilities_of_death probabilities_of_dying death_probabilit* mortality_probabilit*
        sterbewahrscheinlichkeit* quotient* probabilité* probabilidad* probabilità
        sterftekans* dödsrisk* dødssannsynlighet* dødshyppighed* kuolemanvaara
        prawdopodobieństwo riesgo_de_muerte"""),
    "m": _pattern("""mx nmx mxt death_rate* deathrate* central_rate* central_mortality_rate*
        central_death_rate* crude_rate* asdr sterbeziffer* sterberate* dödstal"""),
    "rate": _pattern("""rate rates taux tasa tasas tasso tassi taxa taxas sterftecijfer*
        współczynnik* коэффициент*"""),
    "l": _pattern("""survivors surviving left_alive überlebende survivants supervivientes
        sopravviventi"""),
    "exposures": _pattern("""exposure* exposed expo expos etr person_years pers_years
        personyears pyrs py risk_time risktime at_risk exposition* exposición expuestos
        esposizione esposti exposição personenjahre mean_population average_population
        population_moyenne población_media popolazione_media durchschnittsbevölkerung
        mittlere_bevölkerung durchschnittliche_bevölkerung gemiddelde_bevolking
        medelfolkmängd middelfolkemengde middelfolketal keskiväkiluku life_years ecx"""),
    "deaths": _pattern("""death deaths dead died dth dths gestorbene sterbefälle sterbefaelle
        todesfälle tote verstorbene décès décédés morts defunciones muertes fallecidos
        fallecimientos decessi morti óbitos mortes overledenen sterfgevallen sterfte
        overlijdens döda dödsfall døde dødsfald dánir kuolleet zgony zemřelí zomrelí
        úmrtí halálozás* meghaltak decese decedați umrli surmad mirušie mirusieji умершие
        умерших смерти померлі θάνατοι ölüm*"""),
    "population": _pattern("""population populations pop pops popn pjan inhabitants residents
        bevölkerung bevoelkerung bevölkerungsstand einwohner habitants población habitantes
        popolazione residenti população bevolking inwoners folkmängd befolkning folketal
        folkemengde mannfjöldi väestö väkiluku ludność obyvatel* populace népesség populație
        populația prebivalstvo stanovništvo rahvaarv население населения населення πληθυσμός
        nüfus"""),
}
SYMBOLS = {"m": "m", "q": "q", "l": "l", "d": "d", "e": "e", "D": "deaths", "E": "exposures"}
NOT_A_QUANTITY = _pattern("""population_division population_prospects population_register*
    population_statistics interest_rate* cause_of_death causes_of_death year_of_death
    age_at_death age_of_death time_of_death life_years_lost""")
EXPECTED = _pattern("""expected exp e_deaths predicted fitted modelled modeled attendu* erwartet*
    verwacht* esperad* attesi attese förväntad* forvente*""")
STANDARD = _pattern("standard* table reference basis assumed")
DERIVED = _pattern("""percentage* percent pct share proportion ratio cumulative cumulated cumul cum
    change growth anteil kumuliert* pourcentage cumulé* porcentaje acumulad* percentuale""")
LIVED = _pattern("lived vécues durchlebte* vissuti vividos stationa* stationn* estaciona*")
AVERAGE = _pattern("median mean average médian moyen durchschnittsalter medianalter")
INITIAL = _pattern("""initial_expos* initial_etr initial_number* exposition_initiale
    exposición_inicial esposizione_iniziale""")
SHORT_TIMES = _pattern("months weeks days monate monaten tage tagen mois jours meses mesi maanden")
AND = _set("and und et y e en och og i ja")
THOUSANDS = _pattern("""thousands thousand ths tausend tsd milliers miles migliaia milhares
    duizenden duizendtallen tusental tusinde tys тыс тысяч""")
PER = _set("per pro je pour por par na на")
POWERS = {"cent": 100, "thousand": 1000, "mille": 1000, "mil": 1000, "million": 1_000_000}
COHORT = _pattern("""cohort cohorts kohorte kohort cohorte coorte generation génération
    generación year_of_birth birth_year birthyear yob geburtsjahr* jahrgang
    année_de_naissance año_de_nacimiento anno_di_nascita geboortejaar födelseår fødselsår""")
COHORT_TITLE = _pattern("""cohort_\\d+_x cohort_life cohort_death* cohort_mortality
    cohort_rate* cohort_table* cohort_data cohort_exposure* by_cohort birth_cohort*
    by_year_of_birth generationensterbetafel* kohortensterbetafel* par_génération cmx
    cexposures fltcoh mltcoh bltcoh""")
CREDIT = _pattern("""source sources quelle fuente fonte bron källa kilde modified updated
    update created exported extracted generated downloaded published released copyright
    citation""")

DENIAL = _pattern("""not no non n_s nicht ohne sans sin senza sem niet ikke ej ei unrec* unspec*
    other still* fetal foetal totgeb* mort_né*""")
BIRTH_DATE = _pattern("""dob date_of_birth birth_date birthdate born geburtsdatum geboortedatum
    date_de_naissance fecha_de_nacimiento data_di_nascita""")
OTHER_AGE_BASIS = _pattern("""atteint_dans reached_in reached_during reached_by next_birthday
    nearest_birthday geburtsjahrmethode""")
# The names of a column of parts, by the number that make a year. Lexis shapes make a cell.
PARTS = {
    52: _set("week weeks wk woche kalenderwoche kw semaine semana settimana vecka uke uge"),
    12: _set("month months monat mois mes mese maand månad måned kuukausi miesiąc"),
    4: _set("quarter qtr quartal trimestre kwartaal kvartal"),
    1: _set("lexis triangle dreieck"),
}

JANUARY = "jan january januar januari janvier enero gennaio janeiro tammikuuta stycznia января"
JUNE = "jun june juni juin junio giugno junho czerwca июня"
JULY = "jul july juli juillet julio luglio julho lipca июля"
DECEMBER = "dec dez december dezember décembre diciembre dicembre dezembro desember grudnia декабря"
MONTHS = {
    name: number
    for number, names in ((1, JANUARY), (6, JUNE), (7, JULY), (12, DECEMBER))
    for name in _listed(names)
}
MOMENTS = {
    "start": _pattern("pjan beginning_of_the_year beginning_of_year start_of_year jahresanfang"),
    "middle": _pattern("mid_year mid_\\d+ mid_period mid_population midyear jahresmitte"),
    "end": _pattern("end_of_year end_of_the_year year_end jahresende fin_d_année"),
}
MISSING = _set("""na n/a n.a. n.a nan null none <na> nat missing nd n.d. n/d k.a. x : ? * /
    [x] [c] [z] [u] (x) not_applicable not_available suppressed unreliable confidential #n/a
    #n/v #nv #div/0! #value! #ref! #num! #name? #null!""")
