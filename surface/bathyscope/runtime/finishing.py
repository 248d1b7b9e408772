"""The files that are written when a dive ends, and their order."""

from concurrent.futures import ThreadPoolExecutor

from bathyscope.odometry.results import Cloud, Trajectory
from bathyscope.report.maps import coverage_png, mosaic_png, picture_name
from bathyscope.report.page import write_report
from bathyscope.storage.dive import Dive, in_final_unit
from bathyscope.storage.folder import unwritable
from bathyscope.storage.frame_log import read_log
from bathyscope.storage.summary import summarise
from bathyscope.storage.writer import DiveWriter
from bathyscope.survey.survey import Survey


def write_results(writer: DiveWriter, survey: Survey, trajectory: Trajectory, cloud: Cloud, ending: str) -> Dive:
    """The summary goes after all that it vouches for: a folder without one is a dive that was cut short."""
    path = writer.folder.path
    try:
        chart = survey.chart()
        with ThreadPoolExecutor(1, "mosaic") as second_core:
            mosaic = second_core.submit(lambda: writer.write_picture("mosaic.png", mosaic_png(chart)))
            writer.write_geometry(trajectory, cloud)
            writer.write_picture("coverage.png", coverage_png(chart))
            for piece in chart.pieces:
                if piece.footprints:
                    writer.write_picture(picture_name("coverage", piece.segment), coverage_png(piece))
                    writer.write_picture(picture_name("mosaic", piece.segment), mosaic_png(piece))
            frames = in_final_unit(read_log(path / "frames.csv", len(survey.rig.cameras)), trajectory)
            summary = summarise(frames, trajectory, chart, ending)
            mosaic.result()
        survey.set_history(frames)
        writer.commit(summary)
        dive = Dive(path, survey.rig, survey.settings, summary, trajectory, frames, survey)
        write_report(dive, path / "report.html")
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        writer.close()
    return dive
